// Package commands holds the commands that are built on the clients, the
// services and the local network.
package commands

import (
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/services/dashboard"
	"github.com/missive-zone/missive/services/executor"
	"github.com/missive-zone/missive/services/gateway"
	"github.com/missive-zone/missive/services/verifier"
)

// ForUsers returns the commands that send, read and follow things on a network.
func ForUsers() []*cobra.Command {
	return []*cobra.Command{messageCommand(), traceCmd(), lightCmd(), auditCmd()}
}

// ForDevelopers returns the commands that run and try out a local network of blank's chains.
func ForDevelopers(blank *app.App) []*cobra.Command {
	return []*cobra.Command{localnetCmd(blank), demoCmd(), benchCmd()}
}

// ForFounders returns the commands that found, join and check a network of blank's chains, which has modules of its own.
func ForFounders(blank *app.App, modules []app.Module) []*cobra.Command {
	known := foundingApp(blank, modules)
	return []*cobra.Command{networkCmd(known), doctorCmd(known)}
}

// ForOperators returns the services, and the commands that their operators need.
func ForOperators(base client.Context) []*cobra.Command {
	return []*cobra.Command{
		nodeCmd(),
		serviceCommand("gateway", "Run a gateway, which pays for the messages of apps", gateway.DefaultConfig, gateway.Run),
		withChainTable(serviceCommand("verifier", "Run a DVN, which attests to endpoint packets that a light client has proven",
			verifier.DefaultConfig, verifier.Run), trustedHeaderKeys),
		withChainTable(serviceCommand("executor", "Run an executor, which commits and delivers endpoint packets", executor.DefaultConfig, executor.Run), denomKey),
		serviceCommand("dashboard", "Serve a live, read-only page about chains and their broadcast nodes", dashboard.DefaultConfig, dashboard.Run),
		relayerCmd(), faucetCmd(), councilCommand(), keyfileCmd(base),
	}
}

// OfModules returns the modules' commands that a descriptor cannot declare, because
// they use client/ or services/ and the app imports neither.
func OfModules(base client.Context) app.Commands {
	credit := cli.Group("credit", "Send tokens to other chains, and manage credit")
	credit.AddCommand(creditSendCmd(), creditMultiSendCmd())
	queue := cli.Group("queue", "Manage connections to other chains, and time out packets")
	queue.AddCommand(queueTimeoutCmd())
	return app.Commands{Root: []*cobra.Command{payerCmd(base)}, Tx: []*cobra.Command{credit, queue, tokenTxCmd()}}
}
