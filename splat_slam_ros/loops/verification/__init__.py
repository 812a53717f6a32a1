"""Whether two keyframes show one place, and how they lie."""
