"""The settings: their model, the paper's defaults, and reading them from TOML."""

from pairscope_core.settings.load import SettingsLike, as_settings, load_settings, parse_settings
from pairscope_core.settings.model import Settings

__all__ = ["Settings", "SettingsLike", "as_settings", "load_settings", "parse_settings"]
