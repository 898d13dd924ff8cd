name: stencil
terms: null # a list, as in ["xy = ux uy_yy"]; by default all with up to two derivatives
held: null # the rates that stay at 1, of bulk, third and higher
