"""From Hydra overrides and YAML files to a checked study."""
