"""What a column's title says: its role and its unit."""

import re

from devices.files.recording import FileError
from devices.files.text import quoted

_UNITS = {
    "ms": "ms", "msec": "ms", "millis": "ms", "milliseconds": "ms",
    "s": "s", "sec": "s", "secs": "s", "seconds": "s",
    "us": "us", "µs": "us", "μs": "us", "microseconds": "us", "ns": "ns", "minutes": "min",
    "bpm": "bpm", "lpm": "bpm", "mmhg": "mmhg", "samples": "samples",
}  # fmt: skip
_ROLES = {
    "rr": r"(r ?r|r ?to ?r|rri|ibi|bbi|nni?|ppi?|inter ?beat|beat to beat)s?( ?intervall?s?)?"
    r"|(beat |pulse )?intervall?s?|heart ?period",
    "bpm": r"hr|heart ?rates?|puls|pulse( ?rate)?|herzfrequenz|beats per minute",
    "beat_time": r"(beat|peak|r|r ?peak|r ?wave|qrs) ?times?|r ?peaks?",
    "time": r"t|(elapsed |phone |phone data rx |unix |utc |local |start )?(date ?)?time( ?stamp)?"
    r"( utc)?|elapsed|clock|zeit|ts|epoch|utc",
    "date": r"date|datum",
    "sbp": r"sbp|sys|sap|systolic( bp| pressure| blood pressure)?",
    "dbp": r"dbp|dia|dap|diastolic( bp| pressure| blood pressure)?",
    "person": r"id|pid|(id )?(subj(ect)?|person|participant|patient|wearer|user|athlete|student"
    r"|volunteer|member|player|client|record|recording|session|reading)( ?id| name| no| number)?",
    "suspect": r"blocker|suspect",
}
_LOOSE_ROLES = {
    "rr": r"\b(rr|r r|rri|ibi|nni?|ppi)\b",
    "bpm": r"\b(hr|heart ?rate)\b",
    "time": r"\btime( ?stamp)?\b",
}
_WORD_BREAK = re.compile(
    r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|(?<=RR)(?=ms|val|data)"
)
_TICKS = re.compile(r"\b(?:s|sec|1) ?/ ?([1-9]\d{1,4})(?: ?s(?:ec)?)?\b")
_ABOUT_THE_DATA = re.compile(
    r"\b(mean|avg|average|median|min|max|sd|std|count|zone|rest|resting|var\w+|status|quality"
    r"|n|pct)\b"
)
_DAILY_FIGURE = re.compile(r"rmssd|sdnn|\bhrv\b|variability|\b(resting|average) (hr|heart)")


def name_and_unit(title: str) -> tuple[str, str | None]:
    """`RR-interval [ms]` is ("rr interval", "ms")."""
    title = _WORD_BREAK.sub(" ", title[:200]).lower()
    words = re.findall(r"[^\W_]+", title)
    unit = next((_UNITS[word] for word in reversed(words) if word in _UNITS), None)
    if ticks := _TICKS.search(title.replace("_", " ")):
        title, unit = title[: ticks.start()] + title[ticks.end() :], f"{ticks[1]}hz"
    words = re.findall(r"[^\W_]+", re.sub(r"[(\[].*?[)\]]", " ", title))
    name = " ".join(word for word in words if word not in _UNITS and word != "in")
    if unit == "bpm" and name in ("value", "rate", "fc", "hf", "pr"):  # too vague without the unit
        name = "hr"
    return name or {"bpm": "hr", "s": "time", "ms": "time"}.get(unit or "", ""), unit


def columns_for(role: str, header: list[str]) -> list[int]:
    """By the whole name, else by what follows a dotted prefix, else by a word in the name."""
    names = [name_and_unit(title)[0] for title in header]
    ends = [name_and_unit(re.sub(r"\A(\w+\.){2,}", "", title[:200]))[0] for title in header]
    for tried in (names, ends):
        if exact := [i for i, name in enumerate(tried) if re.fullmatch(_ROLES[role], name)]:
            return exact
    loose = (i for i, name in enumerate(names) if re.search(_LOOSE_ROLES.get(role, "$."), name))
    return [index for index in loose if not _ABOUT_THE_DATA.search(names[index])]


def columns_named(wanted: str, header: list[str]) -> list[int]:
    exact = [index for index, title in enumerate(header) if title.lower() == wanted.lower().strip()]
    name = name_and_unit(wanted)[0]
    return exact or [
        i for i, title in enumerate(header) if name and name_and_unit(title)[0] == name
    ]


def chosen_column(wanted: str, header: list[str], width: int) -> int:
    if wanted.isdecimal() and len(wanted) < 6 and 1 <= int(wanted) <= width:
        return int(wanted) - 1
    if len(found := columns_named(wanted, header)) == 1:
        return found[0]
    choices = listed(header) if header else f"1 to {width}"
    raise FileError(f"has no single column {quoted(wanted)}: its columns are {choices}")


def listed(titles: list[str]) -> str:
    return ", ".join(map(quoted, titles[:12])) + (", ..." if len(titles) > 12 else "")


def is_exactly(role: str, title: str) -> bool:
    return re.fullmatch(_ROLES[role], name_and_unit(title)[0]) is not None


def is_unit(cell: str) -> bool:
    return cell.lower() in _UNITS


def summary_figures(header: list[str]) -> list[str]:
    """The titles of figures that an app works out for a day or a session."""
    return [title for title in header[:200] if _DAILY_FIGURE.search(name_and_unit(title)[0])]
