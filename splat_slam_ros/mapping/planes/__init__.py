"""Manhattan 2DGS's planes."""
