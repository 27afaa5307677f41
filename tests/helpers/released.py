"""The run folders of released versions, which are never to be written again, and what each is told when it goes on."""

from pathlib import Path

FOLDERS = Path(__file__).parents[1] / "running" / "released"
# By folder: its end in seconds, and a phrase of each notice that it gets.
RELEASED = {
    "box": (20, ["energy budget", "recovered hydrostatically", "new term"]),
    "channel": (600, ["energy budget", "recovered hydrostatically", "new term", "a shear"]),
    "terrain": (40, ["true height", "new term"]),
    "open_ice": (60, ["mixes whole", "open sides", "recovered hydrostatically", "virtual temperature", "new term"]),
    "sphere": (2400, ["new term"]),
}


def notices(text):
    return [line for line in text.splitlines() if line.startswith("note: ")]


def assert_told(lines, phrases):
    assert len(lines) == len(phrases) and all(part in line for part, line in zip(phrases, lines, strict=True)), lines
