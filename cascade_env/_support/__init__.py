"""The internal API for checks of arguments, safe writing of files, and the look of pictures."""

from cascade_env._support import choices
from cascade_env._support import figures as style
from cascade_env._support.arguments import (
    Bools,
    Floats,
    Ints,
    Outage,
    OutageLike,
    as_floats,
    check_lambdas,
    read_only,
    whole_number,
)
from cascade_env._support.checksums import same_projections
from cascade_env._support.executor import DaemonExecutor
from cascade_env._support.files import check_writable, read_stored, replacing, write_csv, write_json
from cascade_env._support.machine import require_memory, thread_count
from cascade_env._support.names import after_unpickling, keep_loadable, publish
from cascade_env._support.output_folder import (
    OutputFolder,
    looks_like_figure,
    looks_like_page,
    looks_like_stored,
    looks_like_table,
    looks_like_table_with,
)
from cascade_env._support.text import outage_text, short_list

__all__ = [
    "Bools",
    "DaemonExecutor",
    "Floats",
    "Ints",
    "Outage",
    "OutageLike",
    "OutputFolder",
    "after_unpickling",
    "as_floats",
    "check_lambdas",
    "check_writable",
    "choices",
    "keep_loadable",
    "looks_like_figure",
    "looks_like_page",
    "looks_like_stored",
    "looks_like_table",
    "looks_like_table_with",
    "outage_text",
    "publish",
    "read_only",
    "read_stored",
    "replacing",
    "require_memory",
    "same_projections",
    "short_list",
    "style",
    "thread_count",
    "whole_number",
    "write_csv",
    "write_json",
]
