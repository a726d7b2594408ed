"""The cell files and tool logs that ship with the twin."""

from pathlib import Path

from twin.validation import InputError

CELLS = {path.stem: path for path in sorted(Path(__file__).parent.glob("cells/*.toml"))}
LOGS = {path.stem: path for path in sorted(Path(__file__).parent.glob("logs/*.csv"))}


def locate(name: str, examples: dict[str, Path]) -> Path:
    """Return the path of the file with this name or, if there is none, of the example with this name."""
    path = Path(name)
    if name in examples and not path.is_file():
        return examples[name]
    if not path.exists():
        raise InputError(f"{name}: no such file; check the path, or use an example: {', '.join(examples)}")
    return path
