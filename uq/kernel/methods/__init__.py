"""The integration methods, written as expression graphs: steps, error control and events."""
