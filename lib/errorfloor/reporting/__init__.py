"""The figures, the printed summary and the HTML report, all made from the result tables of the method's steps."""
