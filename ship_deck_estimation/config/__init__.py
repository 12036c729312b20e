"""Settings: how they are declared and migrated, and those of the filters."""
