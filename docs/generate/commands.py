"""Every command and flag, from the parser."""

import argparse

from tables import sentence, table

from hertzguard.cosim.cli.arguments import build_parser

INTRODUCTION = """# Commands

Every command and flag. [Results](results.md) has the exit codes, and the files that they write.

"""


def _spelt(action):
    choices = " or ".join(map(str, action.choices or ()))
    return " ".join(filter(None, [*action.option_strings[-1:], action.metavar or choices]))


def commands_page():
    (commands,) = (each for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction))
    text = INTRODUCTION
    for name, parser in commands.choices.items():
        actions = [action for action in parser._actions if action.dest != "help"]
        text += f"## `hertzguard {name}`\n\n{sentence(parser.description.rstrip('.'))}.\n\n"
        rows = [[f"`{_spelt(action)}`", sentence(action.help % vars(action))] for action in actions]
        text += table(["Argument", "Meaning"], rows)
    return text
