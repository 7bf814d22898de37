package main

import (
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/services/dashboard"
)

func opsCommands(blank *app.App) []*cobra.Command {
	return []*cobra.Command{
		localnetCmd(blank), demoCmd(), benchCmd(), keyfileCmd(),
		serviceCommand("dashboard", "Serve a live, read-only page about chains and their broadcast nodes", dashboard.DefaultConfig, dashboard.Run),
	}
}
