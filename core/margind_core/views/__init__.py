"""All that the outside may see of an engine or ask of it, as values that cannot change it. `engine.EngineView` leads to the rest."""
