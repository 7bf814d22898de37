package chainnode

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	abciserver "github.com/cometbft/cometbft/abci/server"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/cometbft/cometbft/rpc/client/local"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/codec"
	"github.com/cosmos/cosmos-sdk/server"
	"github.com/cosmos/cosmos-sdk/server/api"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	serverlog "github.com/cosmos/cosmos-sdk/server/log"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/cosmos/cosmos-sdk/telemetry"
	"github.com/cosmos/cosmos-sdk/version"
	gometrics "github.com/hashicorp/go-metrics"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/internal/ballast"
)

// startCmd is the SDK's start, which keeps its flags, the CPU profile and the
// shutdown grace. What runs between them is ours.
func (b builder) startCmd() *cobra.Command {
	return server.StartCmdWithOptions(nil, cli.DefaultHome(), server.StartCmdOptions{
		AddFlags: addTransferFlags,
		StartCommandHandler: func(home *server.Context, clientCtx client.Context, _ servertypes.AppCreator, withComet bool, _ server.StartCmdOptions) error {
			ctx, stop := signal.NotifyContext(clientCtx.CmdContext, os.Interrupt, syscall.SIGTERM)
			defer stop()
			defer ballast.Hold()()
			return b.run(ctx, home, clientCtx, withComet)
		},
	})
}

// run runs a node until ctx ends or one of its parts fails.
func (b builder) run(ctx context.Context, home *server.Context, clientCtx client.Context, withComet bool) (err error) {
	config, err := serverconfig.GetConfig(home.Viper)
	if err != nil {
		return err
	}
	// The SDK refuses snapshots beside its strictest pruning. This node's pruner spares a height that a snapshot reads.
	checked := config
	checked.StateSync.SnapshotInterval = 0
	if err := checked.ValidateBasic(); err != nil {
		return err
	}
	var trace io.Writer
	if path := home.Viper.GetString("trace-store"); path != "" {
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
		if err != nil {
			return err
		}
		defer file.Close()
		trace = file
	}
	pruning, err := server.GetPruningOptionsFromFlags(home.Viper)
	if err != nil {
		return err
	}
	db, err := openDB(home)
	if err != nil {
		return err
	}
	defer db.Close()
	built, err := b.build(home.Logger, db, trace, home.Viper)
	if err != nil {
		return err
	}
	if limit := config.Mempool.MaxTxs; limit > 0 {
		home.Config.Mempool.Size = min(home.Config.Mempool.Size, limit)
	}
	chain := newRunningApp(built, db, pruning, config, home.Config)
	defer func() { err = errors.Join(err, chain.Close(), chain.dropDiscarded(home)) }()
	if err := chain.LoadLatestVersion(); err != nil {
		return err
	}
	if err := chain.openTransfers(home, config); err != nil {
		return err
	}
	queriesOnly := withComet && home.Viper.GetBool("grpc-only")
	if !queriesOnly {
		if err := chain.CheckRunnable(); err != nil {
			return err
		}
	}
	metrics, err := startTelemetry(config.Telemetry)
	if err != nil {
		return err
	}

	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	switch {
	case !withComet:
		socket, err := abciserver.NewServer(home.Viper.GetString("address"), home.Viper.GetString("transport"), server.NewCometABCIWrapper(chain))
		if err != nil {
			return err
		}
		socket.SetLogger(serverlog.CometLoggerWrapper{Logger: home.Logger.With("module", "abci-server")})
		if config.API.Enable || config.GRPC.Enable {
			remote, err := rpchttp.New(home.Config.RPC.ListenAddress, "/websocket")
			if err != nil {
				return err
			}
			clientCtx = registerServices(chain, clientCtx.WithClient(remote), config)
		}
		if err := socket.Start(); err != nil {
			return fmt.Errorf("starting the ABCI server: %w", err)
		}
		defer socket.Stop() //nolint:errcheck // It fails only if it has stopped.
	case queriesOnly:
		home.Logger.Info("starting node in gRPC only mode; CometBFT is disabled")
		config.GRPC.Enable = true
	default:
		home.Logger.Info("starting node with ABCI CometBFT in-process")
		dbs := &cometDBs{config: home.Config}
		defer dbs.close()
		node, stop, err := startComet(ctx, fail, home, dbs, chain)
		if errors.Is(err, errStoppedEarly) {
			return nil
		} else if err != nil {
			return err
		}
		defer stop()
		go watchHeight(ctx, node, home.Logger)
		defer startJanitor(ctx, home, dbs, chain.sweepDue)()
		if config.API.Enable || config.GRPC.Enable {
			clientCtx = registerServices(chain, clientCtx.WithClient(local.New(node)), config)
		}
	}
	err = serve(ctx, home, clientCtx, config, chain, metrics)
	if failed, ok := errors.AsType[failure](context.Cause(ctx)); ok {
		return failed
	}
	return err
}

// registerServices adds the gRPC services that ask CometBFT, through the context that it returns.
func registerServices(chain servertypes.Application, clientCtx client.Context, config serverconfig.Config) client.Context {
	chain.RegisterTxService(clientCtx)
	chain.RegisterTendermintService(clientCtx)
	chain.RegisterNodeService(clientCtx, config)
	return clientCtx
}

// serve runs gRPC, and REST with gRPC-Web, until ctx ends or either fails.
func serve(ctx context.Context, home *server.Context, clientCtx client.Context, config serverconfig.Config,
	chain *runningApp, metrics *telemetry.Metrics,
) error {
	servers, ctx := errgroup.WithContext(ctx)
	grpcServer, clientCtx, err := server.StartGrpcServer(ctx, servers, config.GRPC, clientCtx, home, chain)
	if err != nil {
		return err
	}
	if clientCtx.GRPCClient != nil {
		// REST asks through this connection, and the SDK's takes no answer that is larger than a request may be.
		clientCtx.GRPCClient.Close()
		conn, err := grpc.NewClient(config.GRPC.Address, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithDefaultCallOptions(
			grpc.ForceCodec(codec.NewProtoCodec(clientCtx.InterfaceRegistry).GRPCCodec()),
			grpc.MaxCallRecvMsgSize(max(config.GRPC.MaxRecvMsgSize, app.MaxPageBytes)),
		))
		if err != nil {
			return err
		}
		defer conn.Close()
		clientCtx = clientCtx.WithGRPCClient(conn)
	}
	if config.API.Enable {
		rest := api.New(clientCtx.WithHomeDir(home.Config.RootDir), home.Logger.With("module", "api-server"), grpcServer)
		if config.API.EnableUnsafeCORS {
			allowBrowsers(rest)
			config.API.EnableUnsafeCORS = false
		}
		chain.RegisterAPIRoutes(rest, config.API)
		if err := describeRoutes(rest, config.API, chain.GRPCQueryRouter()); err != nil {
			return err
		}
		if config.Telemetry.Enabled {
			rest.SetTelemetry(metrics)
		}
		servers.Go(func() error { return rest.Start(ctx, config) })
	}
	<-ctx.Done()
	home.Logger.Info("stopping", "cause", context.Cause(ctx))
	return servers.Wait()
}

func startTelemetry(config telemetry.Config) (*telemetry.Metrics, error) {
	metrics, err := telemetry.New(config)
	if err != nil {
		return nil, err
	}
	build := version.NewInfo()
	telemetry.SetGaugeWithLabels([]string{"server", "info"}, 1, []gometrics.Label{
		telemetry.NewLabel("go", build.GoVersion), telemetry.NewLabel("version", build.CosmosSdkVersion),
	})
	return metrics, nil
}
