from contextlib import AbstractContextManager
from types import SimpleNamespace
from typing import Any

class Settings:
    certificate: dict[str, float]
    tree: SimpleNamespace
    spatial: SimpleNamespace
    plan: SimpleNamespace

def preset(name: str) -> Settings: ...
def overridden(**groups: dict[str, Any]) -> AbstractContextManager[None]: ...
