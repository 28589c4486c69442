"""A mission of drones as files for the tools that fly them (docs/drones.md)."""
