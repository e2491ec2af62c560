"""What the words in a data file mean: the names of columns, units, and labels of summary rows."""

import re

# Each role's names are listed from the most to the least telling.
_NAMES = {
    "x": ("x", "position positions pos x0", "value values", "sample samples"),
    "F": ("F", "F(x) F0 F0(x) cdf ecdf cumulative", "probability prob p level u"),
    "u": ("u", "u0 u_0 u(x) u0(x)", "value values"),
    "weights": ("weight weights count counts freq frequency multiplicity w mass masses",
                "probability prob proportion"),
    "index": ("id index idx i no nr row number obs # unnamed:",),
    "density": ("pdf density pmf",),
}  # fmt: skip

is_unit = re.compile(
    r"[-–—]*|[(\[](1|\D*|(?=.*[a-zA-Z]).*)[)\]]|"
    r"(in )?([kcmµμun]?[mgs]|ft|in|%|a\.?u\.?|units?|met(re|er)s?)"
).fullmatch
is_summary = re.compile(
    r"""[\s,;|"']*+(grand |sub)?(mean|average|avg|totals?|sum|median|min(imum)?|max(imum)?|count|"""
    r"std|sd|st\.? ?dev|standard dev\w*|var(iance)?|mittelwert|summe|gesamt|moyenne|somme|media)\b",
    re.IGNORECASE,
).match


def rank(name: str, role: str) -> tuple[int, int] | None:
    """How well a column's name fits a role: the less, the better. A unit after it is ignored."""
    bare = re.split(r" ?[(\[/]|, | \d+$", name[:100], maxsplit=1)[0]
    for other_case, spellings in enumerate(({name, bare}, {name.lower(), bare.lower()})):
        for tier, names in enumerate(_NAMES[role]):
            if spellings & set((names.lower() if other_case else names).split()):
                # Beside a column that is named for the CDF, f is the density.
                return (2, 0) if role == "F" and bare in ("f", "f0") else (tier, other_case)
    return None
