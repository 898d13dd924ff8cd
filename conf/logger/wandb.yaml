name: wandb
mode: null # offline, online or disabled; by default WANDB_MODE, or else offline
project: ${oc.env:WANDB_PROJECT,lbmlearn}
entity: ${oc.env:WANDB_ENTITY,null}
group: ${oc.env:WANDB_RUN_GROUP,null} # by default one for the runs that differ in the seed alone
tags: []
