"""Finding one layer among the channel names of a multilayer image."""

from collections.abc import Sequence

from ..errors import InputError


def choose_channels(
    names: Sequence[str], layer: str | None, hints: Sequence[str], source: str
) -> tuple[str, list[int]]:
    """The layer's name and its channels' indices, in x, y, z, alpha order."""
    layers: dict[str, dict[str, int]] = {}
    for index, name in enumerate(names):
        prefix, _, channel = name.rpartition(".")
        layers.setdefault(prefix, {})[channel.upper()] = index
    main = layers.get("", {})
    if "X" not in main and main.keys() & {"R", "Y"}:
        # Beside colour or grey, a channel such as Z is a layer of its own.
        for channel in [each for each in main if each not in ("R", "G", "B", "A", "Y")]:
            index = main.pop(channel)
            layers[names[index]] = {channel: index}

    found = _matching(list(layers), [layer] if layer is not None else hints)
    if not found and layer is None:
        found = list(layers) if len(layers) == 1 else [name for name in layers if not name]
    if len(found) != 1:
        wanted = layer or (hints[0] if hints else "main")
        raise InputError(
            f"{source} has {'several' if found else 'no'} '{wanted}' layer{'s' * bool(found)}; "
            f"choose one of: {', '.join(name or '(main)' for name in layers)}"
        )
    channels = layers[found[0]]
    for order in ("RGBA", "XYZA", "XYA", "RGA"):
        if set(order[:-1]) <= channels.keys():
            return found[0], [channels[each] for each in order if each in channels and (each != "A" or len(order) == 4)]
    return found[0], [index for _, index in sorted(channels.items(), key=lambda item: item[0] == "A")]


def _matching(layers: list[str], wanted: Sequence[str]) -> list[str]:
    """Whole names first, then last components, then any name that contains a word."""
    words = [word.lower() for word in wanted]
    whole = [name for name in layers if name.lower() in words]
    last = [name for name in layers if name.lower().rpartition(".")[2] in words]
    return whole or last or [name for name in layers if any(len(word) > 1 and word in name.lower() for word in words)]
