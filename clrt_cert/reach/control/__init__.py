"""Error control: the degree, the length of the steps and the shape of a set, as it is carried along."""
