name: wandb
mode: offline # or online
project: lbmlearn
entity: null
group: null # by default the sweep and the architecture
tags: []
