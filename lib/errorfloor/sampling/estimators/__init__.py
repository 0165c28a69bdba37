"""The methods that users choose among, the points of a curve, the tables that they give, and replay."""
