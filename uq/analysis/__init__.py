"""From runs to tables, with a plain warning wherever a number could mislead."""
