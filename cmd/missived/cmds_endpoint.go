package main

import (
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/services/executor"
	"github.com/missive-zone/missive/services/verifier"
)

func endpointCommands(*app.App) []*cobra.Command {
	return []*cobra.Command{
		serviceCommand("verifier", "Run a DVN, which attests to endpoint packets that a light client has proven", verifier.DefaultConfig, verifier.Run),
		serviceCommand("executor", "Run an executor, which commits and delivers endpoint packets", executor.DefaultConfig, executor.Run),
	}
}
