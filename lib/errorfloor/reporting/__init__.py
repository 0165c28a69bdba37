"""The figures, the printed summary and the HTML report, all made from the tables of trapping sets and error rates."""
