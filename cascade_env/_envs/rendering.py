RENDER_METADATA = {"render_modes": [], "render_fps": 1}


class Renderer:
    def __init__(self, mode):
        pass

    def close(self):
        pass
