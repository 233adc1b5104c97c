"""The srvyr package: dplyr's verbs on a design. Its public names are those of `postsurvey.r`."""
