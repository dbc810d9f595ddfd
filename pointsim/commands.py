"""For a plugin that adds a command to `pointsim`: the flags, the printing and the files that the bundled ones share.

A command is a `click.Command`, named by an entry point in the group "pointsim.commands".

Attributes:
    PATH, WHOLE: Types of click parameters: a `Path`, and a whole number that may be written as 1e6.
    data_option: The flag `--data`, or the variable POINTSIM_DATA: a folder of published data.
    limit_option: The flag `--limit`, which changes limits for as long as the command runs.
"""

from pointsim._cli.options import PATH, WHOLE
from pointsim._cli.options import data as data_option
from pointsim._cli.options import limit as limit_option
from pointsim._cli.options import out as out_option
from pointsim._cli.output import check_folder, check_out, note, show_table, show_text
from pointsim._errors import suggest
from pointsim._reading.writing import atomic, write_csv

__all__ = [
    "PATH",
    "WHOLE",
    "atomic",
    "check_folder",
    "check_out",
    "data_option",
    "limit_option",
    "note",
    "out_option",
    "show_table",
    "show_text",
    "suggest",
    "write_csv",
]
