from cpsolve.methods.papers import PATH as AUTO
