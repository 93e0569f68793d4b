"""Writes the man page and the shell completion from the program's own help: `describe_commands.py CQ FOLDER`."""

import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

TEMPLATES = Path(__file__).resolve().parent
DESCRIPTION_COLUMN = 30  # CLI11's; a longer entry has its description on the next line


@dataclass
class Entry:
    """A subcommand, a flag or a positional argument."""

    section: str
    usage: str  # "--kind TEXT:{key,value} REQUIRED"
    description: str

    @property
    def name(self) -> str:
        return self.usage.split()[0].split(",")[-1]

    @property
    def choices(self) -> list[str]:
        listed = re.search(r"\{([^}]*)\}|([\w.-]+(?:\|[\w.-]+)+)", self.usage.partition(" ")[2])
        worded = re.fullmatch(r"((?:[\w.-]+, )*[\w.-]+ or [\w.-]+)(?: \[.*\])?", self.description)
        found = listed or worded
        return re.split(r", |,|\|| or ", found[found.lastindex or 0]) if found else []

    @property
    def value(self) -> str:
        """The placeholder of a flag's value; empty for a switch."""
        words = re.split(r" (?:REQUIRED|Needs:|Excludes:|\.\.\.)", self.usage)[0].split()[1:]
        return "" if not words else "|".join(self.choices) or words[0]


def output_of(*command: str) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def entries_of(help_text: str) -> list[Entry]:
    entries = []
    for section, body in re.findall(r"^(\S.*):\n((?:  .*\n)+)", help_text, re.MULTILINE):
        for first, wrapped in re.findall(r"^  (\S.*)\n((?:   .*\n)*)", body, re.MULTILINE):
            cut = len(first) if wrapped and "  " not in first else DESCRIPTION_COLUMN - 2
            entries.append(Entry(section, first[:cut].strip(), " ".join((first[cut:] + " " + wrapped).split())))
    return [entry for entry in entries if entry.name != "--help"]


def fill(template: str, **fields: str) -> str:
    return re.sub(r"@([A-Z_]+)@", lambda match: fields[match[1].lower()], (TEMPLATES / template).read_text())


def roff(text: str) -> str:
    return text.replace("\\", r"\e").replace("-", r"\-")


def roff_list(entries: list[Entry]) -> list[str]:
    return [f".TP\n\\fB{roff(e.name)}\\fR \\fI{roff(e.value)}\\fR\n\\&{roff(e.description)}" for e in entries]


def man_page(version: str, commands: list[Entry], flags: dict[str, list[Entry]]) -> str:
    sections = []
    for command in commands:
        own = [flag for flag in flags[command.name] if flag.section != "Shared flags"]
        sections += [f".SS cq {command.name}", f"{roff(command.description)}.", *roff_list(own)]
    shared = [flag for flag in flags[commands[0].name] if flag.section == "Shared flags"]
    return fill("cq.1.in", version=version, commands="\n".join(sections), shared_flags="\n".join(roff_list(shared)))


def bash_completion(flags: dict[str, list[Entry]]) -> str:
    flag_cases, choice_cases = [], []
    for command, entries in flags.items():
        names = [entry.name for entry in entries if entry.name.startswith("--")]
        flag_cases.append(f'      {command}) words="{" ".join(names)} --help" ;;')
        for entry in entries:
            if entry.choices:
                previous = entry.name if entry.name in names else command
                choice_cases.append(f'      "{command} {previous}") words="{" ".join(entry.choices)}" ;;')
    return fill(
        "cq.bash.in", commands=" ".join(flags), flag_cases="\n".join(flag_cases), choice_cases="\n".join(choice_cases)
    )


def zsh_specification(entry: Entry) -> str:
    action = f"({' '.join(entry.choices)})" if entry.choices else "_files"
    if not entry.name.startswith("--"):
        return f":{entry.name}:{action}"
    description = re.sub(r"([\[\]:])", r"\\\1", entry.description)
    return f"{entry.name}[{description}]" + (f":value:{action}" if entry.value else "")


def zsh_completion(commands: list[Entry], flags: dict[str, list[Entry]]) -> str:
    names = [f"  {shlex.quote(f'{command.name}:{command.description}')}" for command in commands]
    cases = [f"  {name}) _arguments {shlex.join(map(zsh_specification, own))} ;;" for name, own in flags.items()]
    return fill("cq.zsh.in", commands="\n".join(names), cases="\n".join(cases))


def main() -> None:
    program, folder = sys.argv[1], Path(sys.argv[2])
    commands = [entry for entry in entries_of(output_of(program, "--help")) if entry.section == "Subcommands"]
    names = [command.name for command in commands]
    with ThreadPoolExecutor(4) as pool:
        helps = pool.map(lambda name: output_of(program, name, "--help"), names)
        flags = {name: entries_of(text) for name, text in zip(names, helps, strict=True)}
    (folder / "cq.1").write_text(man_page(output_of(program, "--version").strip(), commands, flags))
    (folder / "cq").write_text(bash_completion(flags))
    (folder / "_cq").write_text(zsh_completion(commands, flags))


if __name__ == "__main__":
    main()
