"""YAML files of settings, read within limits."""

import re
from pathlib import Path
from typing import Any

import yaml

_MOST_BYTES = 5_000_000
MOST_VALUES = 200_000


class _Loader(yaml.SafeLoader):
    """With numbers as people write them. PyYAML takes -.8 and 1e-6 for text, and 0100 for 64."""


_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if not tag.endswith(":timestamp")]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver("tag:yaml.org,2002:int", re.compile(r"[-+]?\d+$"), list("-+0"))
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"), list("-+0123456789.")
)
_Loader.add_constructor(
    "tag:yaml.org,2002:int",
    lambda loader, node: (
        int(node.value) if re.fullmatch(r"[-+]?\d+", node.value) else loader.construct_yaml_int(node)
    ),
)


def read_settings(path: Path, name: str, example: str) -> dict[Any, Any]:
    """Errors call the file `name`, and show `example` as a line. Without one, it may be empty."""
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"{name} is past the limit of {_MOST_BYTES:,} bytes.")
    try:
        loader = _Loader(_decoded(path.read_bytes()))
        root = loader.get_single_node()
        if root is None and not example:
            return {}
        if not isinstance(root, yaml.MappingNode):
            raise ValueError(f"{name} must hold settings such as {example or 'key: value'!r}, one per line.")
        _count(root, {}, name)
        return dict(loader.construct_document(root))
    except UnicodeError:
        raise ValueError(f"{name} is not Unicode text. Save it as UTF-8.") from None
    except RecursionError:
        raise ValueError(f"{name} is nested too deeply, or has an alias inside its own anchor.") from None
    except yaml.YAMLError as error:
        reason = " ".join(str(error).replace('in "<unicode string>",', "in").split())
        raise ValueError(f"{name} is not valid YAML: {reason}") from error


def _decoded(raw: bytes) -> str:
    if raw.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return raw.decode("utf-32")
    if raw.startswith((b"\xff\xfe", b"\xfe\xff")):
        return raw.decode("utf-16")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be")
    return raw.decode("utf-8-sig").rstrip("\x1a")


def _count(node: yaml.Node, known: dict[int, int], name: str) -> int:
    """The values that a node stands for once its aliases are spelt out. It also refuses a repeated key."""
    if isinstance(node, yaml.ScalarNode):
        return 1 + len(node.value) // 100
    if id(node) not in known:
        children = node.value
        if isinstance(node, yaml.MappingNode):
            children, keys = [each for pair in node.value for each in pair], set()
            for key, _ in node.value:
                if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                    if key.value in keys:
                        raise ValueError(f"{name} sets {key.value!r} twice. Remove the duplicate key.")
                    keys.add(key.value)
        known[id(node)] = 1 + sum(_count(child, known, name) for child in children)
        if known[id(node)] > MOST_VALUES:
            raise ValueError(
                f"{name} is past the limit of {MOST_VALUES:,} values, with its aliases (*name) spelt out."
            )
    return known[id(node)]
