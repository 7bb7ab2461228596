"""One class per kind of node. Heavy libraries load inside the step that needs them."""
