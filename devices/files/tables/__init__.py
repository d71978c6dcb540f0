"""Lists and tables: working out their columns, units and clock."""
