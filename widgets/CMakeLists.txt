# Drawn from the engine's value structs only.
