"""What bremsfit has to say of a file or a result, with a code that programs can rely on."""

from collections.abc import Iterable
from dataclasses import field
from typing import Any, Literal, Self, TypeAlias

# After an "error" the numbers must not be quoted. A "warning" names what may make them wrong.
Severity: TypeAlias = Literal["error", "warning"]


class Notice(str):
    """A warning. As a string it is its whole text: what was found, and then the remedy.

    Parameters
    ----------
    code
        The kind of notice, such as "poor-fit". Codes stay from release to release; texts may not.
    finding, remedy
        What was found, and what the user can do about it. With `inline=False` the text is the
        finding alone, for a finding that already says what to do.
    severity
        "error" if the result is not valid because of it, or else "warning".

    Examples
    --------
    >>> notice = Notice("no-threshold", "no threshold is known", "give --threshold")
    >>> print(notice)
    no threshold is known; give --threshold
    >>> notice.code, notice.remedy
    ('no-threshold', 'give --threshold')
    """

    code: str
    severity: Severity
    remedy: str

    def __new__(
        cls,
        code: str,
        finding: str,
        remedy: str,
        severity: Severity = "warning",
        inline: bool = True,
    ) -> Self:
        self = super().__new__(cls, f"{finding}; {remedy}" if inline else finding)
        self.code, self.severity, self.remedy = code, severity, remedy
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, self.text, self.remedy, self.severity, False)

    @property
    def text(self) -> str:
        """The whole text, as a plain string."""
        return str.__str__(self)

    def about(self, place: str) -> Self:
        """Return the notice with the place that it is about, such as a run, before its text."""
        return type(self)(self.code, f"{place}: {self}", self.remedy, self.severity, inline=False)

    def to_dict(self) -> dict[str, str]:
        """Return it as JSON holds it."""
        return {key: getattr(self, key) for key in ("code", "severity", "text", "remedy")}


def as_notices(entries: Iterable[str | dict[str, Any]]) -> tuple[Notice, ...]:
    """Take notices, or what `to_dict` made of them, or bare texts, as older files hold."""

    def notice(entry: str | dict[str, Any]) -> Notice:
        if isinstance(entry, dict):
            return Notice(entry["code"], entry["text"], entry["remedy"], entry["severity"], False)
        if isinstance(entry, Notice):
            return entry
        return Notice("stored-text", entry, "follow the advice in the text", inline=False)

    return tuple(map(notice, entries))


def notices_field() -> Any:
    """Declare the `notices` of a public dataclass, which `sort_warnings` fills."""
    return field(default=(), kw_only=True, repr=False, compare=False)


def sort_warnings(holder: Any) -> None:
    """Leave plain texts in a frozen dataclass's `warnings`, and the same with codes in `notices`.

    Programs store the warnings with libraries, such as h5py, that refuse a subclass of `str`. A
    text keeps its code through `dataclasses.replace`, which hands on both fields.
    """
    known = {notice.text: notice for notice in holder.notices}
    found = as_notices(w if isinstance(w, Notice) else known.get(w, w) for w in holder.warnings)
    vars(holder).update(notices=found, warnings=tuple(notice.text for notice in found))


def as_json(notices: Iterable[Notice]) -> dict[str, list[Any]]:
    """Return the two keys under which JSON lists notices."""
    listed = list(notices)
    return {"warnings": [n.text for n in listed], "notices": [n.to_dict() for n in listed]}


def codes(notices: Iterable[Notice]) -> set[str]:
    """Return the codes of some notices."""
    return {notice.code for notice in notices}
