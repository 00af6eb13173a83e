"""Tables for LaTeX, which compile with pdflatex and need no package."""

import re
import unicodedata
from collections.abc import Sequence

from anyascii import anyascii

from bremsfit.files.outputs import SIGNATURE

HEADING = f"% {SIGNATURE}\n"
_SPELLED = {sign: f"\\{sign}" for sign in "&%#_"} | {sign: f"${sign}$" for sign in "<>|"}
# At the start of a row, [ and * would be read as a part of the row's end before it.
_SPELLED |= {sign: f"{{{sign}}}" for sign in "[*`"} | {"{": r"$\{$", "}": r"$\}$"}
_SPELLED |= {"\\": r"$\backslash$", "$": r"{\char36}", "^": r"\^{}", "~": r"$\sim$"}
_SPELLED |= {'"': r"\texttt{\char34}", "°": r"$^\circ$", "±": r"$\pm$", "ß": r"{\ss}"}
_SPELLED |= {"\N{MULTIPLICATION SIGN}": r"$\times$", "²": "$^2$", "³": "$^3$"}
_SPELLED |= {"\N{MICRO SIGN}": r"$\mu$", "ø": r"{\o}", "Ø": r"{\O}", "ł": r"{\l}", "Ł": r"{\L}"}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta kappa lamda mu nu xi pi rho sigma tau phi chi "
    "psi omega Gamma Delta Theta Lamda Pi Sigma Phi Psi Omega"
)
_SPELLED |= {
    unicodedata.lookup(f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name}"): (
        f"$\\{name.replace('amda', 'ambda')}$"
    )
    for name in _GREEK.split()
}
# The combining accents that LaTeX's default fonts have, and their commands.
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0306\u0308\u030a\u030b\u030c\u0327", "`'^~u\"rHvc", strict=True)
)


def _spelled(sign: str) -> str:
    letter, *accents = list(unicodedata.normalize("NFD", sign))
    if sign in _SPELLED:
        return _SPELLED[sign]
    if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{letter}}}"
    if not sign.isprintable():
        return " "
    return sign if sign.isascii() else text(anyascii(sign))


def text(plain: str, *, breaks: bool = False) -> str:
    r"""Return LaTeX that prints a user's text. Letters that pdflatex lacks are transliterated.

    With `breaks`, a line may end after a slash or an underscore, and within a very long word.

    Examples
    --------
    >>> print(text("run_1 & 5 µm, Größe, фон"))
    run\_1 \& 5 $\mu$m, Gr\"{o}{\ss}e, fon
    """
    plain = unicodedata.normalize("NFC", plain)
    pieces = re.split(r"(?<=[_/\\])|(?<=[^\W_]{14})", plain) if breaks else [plain]
    spelled = r"\allowbreak{}".join("".join(map(_spelled, piece)) for piece in pieces)
    return re.sub(r"([-'])(?=\1)", r"\1{}", spelled)  # Two in a row would be joined into one sign.


def tabular(
    columns: str, blocks: Sequence[Sequence[Sequence[str]]], comments: Sequence[str]
) -> str:
    """Return a `tabular` of blocks of rows between rules, under some comments."""
    lines = [f"% {' '.join(anyascii(comment).split())}" for comment in comments]
    lines += [r"{\renewcommand{\arraystretch}{1.3}%", f"\\begin{{tabular}}{{{columns}}}", r"\hline"]
    for block in filter(None, blocks):
        lines += [*(" & ".join(row) + r" \\" for row in block), r"\hline"]
    return HEADING + "\n".join([*lines, r"\end{tabular}}", ""])
