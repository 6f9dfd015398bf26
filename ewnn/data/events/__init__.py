"""Events: how they are read, defined by a rule, and combined into one record of distress."""
