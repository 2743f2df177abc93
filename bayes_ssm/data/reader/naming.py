"""Name each series of a table from the labels beside its numbers."""

from collections import Counter

from bayes_ssm.data.reader import cells


def series_names(labels: list[list[str]], count: int) -> list[str]:
    """A distinct name for each of `count` series, from as few columns of `labels` as will do."""
    labels = [column for column in labels if any(column)]
    words = [column for column in labels if not all(map(cells.is_value, filter(None, column)))]
    for columns in (words, labels):
        whole = next((x for x in columns if all(x) and len(set(x)) == count), None)
        if whole and (columns is words or not words):
            return whole
    names = [""] * count
    for column in words + [column for column in labels if column not in words]:
        repeated = Counter(names)
        longer = [
            f"{name} {label}".strip() if column in words or repeated[name] > 1 else name
            for name, label in zip(names, column, strict=True)
        ]
        if len(set(longer)) > len(repeated):
            names = longer
    for column in words:
        names = [name or label for name, label in zip(names, column, strict=True)]
    return _numbered([name or ("value" if count == 1 else "series") for name in names])


def _numbered(names: list[str]) -> list[str]:
    total, seen = Counter(names), Counter[str]()
    for k, name in enumerate(names):
        if total[name] > 1:
            seen[name] += 1
            names[k] = f"{name}_{seen[name]}"
    return names


def unpacked(name: str, column: list[str]) -> list[str]:
    """Under "freq,unit,geo", labels such as "M,I15,FR" are cut down to the parts that vary."""
    parts = [label.split(",") for label in column]
    if "," not in name or ", " in name or any(len(each) != name.count(",") + 1 for each in parts):
        return column
    varying = [k for k, level in enumerate(zip(*parts, strict=True)) if len(set(level)) > 1]
    return [" ".join(each[k] for k in varying or [-1]) for each in parts]
