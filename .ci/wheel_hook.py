"""A wheel holds `kernels/` and `configs/` inside the package. An editable install finds them in the checkout."""

from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class FoldersInsideThePackage(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version != "editable":
            build_data["force_include"] |= {name: f"gpuperm/{name}" for name in ("kernels", "configs")}
