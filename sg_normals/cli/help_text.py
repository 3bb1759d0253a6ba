"""`--help` as plain text in sections, with each description beside or under its whole flag."""

from typing import Any

from typer.core import TyperCommand

from .options import SECTIONS

# A longer flag has its description on the next line.
_FLAG_COLUMN = 24


class SectionedCommand(TyperCommand):
    def format_options(self, context: Any, formatter: Any) -> None:
        rows: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", *SECTIONS, "Other")}
        for each in self.get_params(context):
            if each.param_type_name == "argument":
                rows["Arguments"].append((str(each.name).upper(), getattr(each, "help", "")))
            else:
                rows[getattr(each, "rich_help_panel", None) or "Other"].append((_usage(each), _description(each)))
        for title in filter(rows.get, rows):
            with formatter.section(title):
                formatter.write_dl([(flag.ljust(_FLAG_COLUMN), text) for flag, text in rows[title]], _FLAG_COLUMN)


def _usage(option: Any) -> str:
    flags = " / ".join(filter(None, (", ".join(sorted(option.opts, key=len)), *option.secondary_opts)))
    return flags if option.is_flag else f"{flags} {option.metavar}"


def _description(option: Any) -> str:
    if option.required:
        return f"{option.help} Required."
    return option.help if option.is_flag or option.default is None else f"{option.help} Default: {option.default}."
