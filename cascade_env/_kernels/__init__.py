"""The compiled code. Every rule of the cascade is written here, once."""
