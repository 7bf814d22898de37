package chainnode

import (
	"context"
	"errors"
	"net"
	"net/http"
	"strings"
	"time"

	cmtconfig "github.com/cometbft/cometbft/config"
	cmtpubsub "github.com/cometbft/cometbft/libs/pubsub"
	cmtnode "github.com/cometbft/cometbft/node"
	coregrpc "github.com/cometbft/cometbft/rpc/grpc"
	rpcserver "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	"github.com/rs/cors"
)

// serveRPC serves CometBFT's RPC as its node would, by the same settings, but for the two
// routes that return the genesis. CometBFT has no way to replace a route in its own server.
func serveRPC(node *cmtnode.Node, config *cmtconfig.RPCConfig, state storedState) (stop func(), err error) {
	env, err := node.ConfigureRPC()
	if err != nil {
		return nil, err
	}
	genesis, err := newLargeGenesis(node.GenesisDoc(), state)
	if err != nil {
		return nil, err
	}
	routes := env.GetRoutes()
	routes["genesis"] = rpcserver.NewRPCFunc(genesis.whole, "")
	routes["genesis_chunked"] = rpcserver.NewRPCFunc(genesis.chunk, "chunk", rpcserver.Cacheable())
	if config.Unsafe {
		env.AddUnsafeRoutes(routes)
	}

	logger := node.Logger.With("module", "rpc-server")
	sockets := rpcserver.NewWebsocketManager(routes,
		rpcserver.OnDisconnect(func(remote string) {
			if err := node.EventBus().UnsubscribeAll(context.Background(), remote); err != nil && !errors.Is(err, cmtpubsub.ErrSubscriptionNotFound) {
				logger.Error("Failed to unsubscribe addr from events", "addr", remote, "err", err)
			}
		}),
		rpcserver.ReadLimit(config.MaxBodyBytes), rpcserver.WriteChanCapacity(config.WebSocketWriteBufferSize))
	sockets.SetLogger(logger.With("protocol", "websocket"))
	mux := http.NewServeMux()
	mux.HandleFunc("/websocket", sockets.WebsocketHandler)
	rpcserver.RegisterRPCFuncs(mux, routes, logger)
	var handler http.Handler = mux
	if config.IsCorsEnabled() {
		handler = cors.New(cors.Options{
			AllowedOrigins: config.CORSAllowedOrigins, AllowedMethods: config.CORSAllowedMethods, AllowedHeaders: config.CORSAllowedHeaders,
		}).Handler(mux)
	}
	limits := rpcserver.DefaultConfig()
	limits.MaxRequestBatchSize, limits.MaxOpenConnections = config.MaxRequestBatchSize, config.MaxOpenConnections
	limits.MaxBodyBytes, limits.MaxHeaderBytes = config.MaxBodyBytes, config.MaxHeaderBytes
	if limits.WriteTimeout <= config.TimeoutBroadcastTxCommit {
		limits.WriteTimeout = config.TimeoutBroadcastTxCommit + time.Second
	}

	var listeners []net.Listener
	stop = func() {
		for _, listener := range listeners {
			listener.Close()
		}
	}
	listen := func(address string, connections int, serve func(net.Listener) error) error {
		listener, err := rpcserver.Listen(address, connections)
		if err != nil {
			stop()
			return err
		}
		listeners = append(listeners, listener)
		go func() {
			if err := serve(listener); !errors.Is(err, net.ErrClosed) {
				logger.Error("Error serving server", "err", err)
			}
		}()
		return nil
	}
	for _, address := range strings.FieldsFunc(config.ListenAddress, func(r rune) bool { return r == ',' || r == ' ' }) {
		err := listen(address, config.MaxOpenConnections, func(listener net.Listener) error {
			if config.IsTLSEnabled() {
				return rpcserver.ServeTLS(listener, handler, config.CertFile(), config.KeyFile(), logger, limits)
			}
			return rpcserver.Serve(listener, handler, logger, limits)
		})
		if err != nil {
			return nil, err
		}
	}
	if config.GRPCListenAddress != "" {
		err = listen(config.GRPCListenAddress, config.GRPCMaxOpenConnections, func(listener net.Listener) error {
			return coregrpc.StartGRPCServer(env, listener) //nolint:staticcheck // config.toml still offers it
		})
	}
	return stop, err
}
