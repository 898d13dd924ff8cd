name: bgk
