package networks

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	cmtcfg "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/p2p"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/cosmos/cosmos-sdk/crypto/hd"
	"github.com/cosmos/cosmos-sdk/crypto/keyring"

	"github.com/missive-zone/missive/networks/internal/genesis"
	"github.com/missive-zone/missive/networks/internal/homefiles"
)

// validatorKeyName is the operator's key in each validator's keyring.
const validatorKeyName = "validator"

// validatorName names a validator's process and its operator's account.
func validatorName(chainID string, i int) string { return fmt.Sprintf("%s/%d", chainID, i) }

// describeChains works out where each validator lives and listens.
func (n *localnet) describeChains() error {
	for _, spec := range n.topology.Chains {
		c := ChainInfo{ID: spec.ID, Denom: spec.Denom, GasPrice: genesis.GasPrice(spec.GasPrice, spec.Denom)}
		for i := range spec.Validators {
			name := validatorName(spec.ID, i)
			home := filepath.Join(n.dir, "chains", name)
			if err := errors.Join(os.MkdirAll(filepath.Join(home, "config"), 0o700), os.MkdirAll(filepath.Join(home, "data"), 0o700)); err != nil {
				return err
			}
			nodeKey, err := p2p.LoadOrGenNodeKey(filepath.Join(home, "config", cmtcfg.DefaultNodeKeyName))
			if err != nil {
				return fmt.Errorf("node key of %s: %w", name, err)
			}
			c.Validators = append(c.Validators, ValidatorInfo{
				RPC:     "http://" + n.listenAddress(name+" rpc"),
				REST:    "http://" + n.listenAddress(name+" rest"),
				GRPC:    n.listenAddress(name + " grpc"),
				Metrics: "http://" + n.listenAddress(name+" metrics") + "/metrics",
				Peer:    p2p.IDAddressString(nodeKey.ID(), n.listenAddress(name+" p2p")),
				Home:    home,
			})
		}
		c.ValidatorInfo = c.Validators[0]
		n.chains[spec.ID] = c
	}
	return nil
}

func (n *localnet) writeHome(spec ChainSpec, i int, document []byte) error {
	name, c := validatorName(spec.ID, i), n.chain(spec.ID)

	comet := n.app.CometConfig()
	comet.Moniker = strings.ReplaceAll(name, "/", "-")
	comet.LogLevel = homefiles.QuietLog
	comet.RPC.ListenAddress = "tcp://" + n.listenAddress(name+" rpc")
	comet.RPC.CORSAllowedOrigins = []string{"*"}
	comet.RPC.PprofListenAddress = ""
	comet.Instrumentation.Prometheus = true
	comet.Instrumentation.PrometheusListenAddr = n.listenAddress(name + " metrics")
	homefiles.SetBlockTime(comet, n.topology.BlockTime)
	comet.P2P.ListenAddress = "tcp://" + n.listenAddress(name+" p2p")
	comet.P2P.AllowDuplicateIP, comet.P2P.AddrBookStrict, comet.P2P.PexReactor = true, false, false
	var peers []string
	for j, v := range c.Validators {
		if j != i {
			peers = append(peers, v.Peer)
		}
	}
	comet.P2P.PersistentPeers = strings.Join(peers, ",")

	app := n.app.AppConfig()
	app.MinGasPrices = c.GasPrice
	app.API.Enable, app.API.EnableUnsafeCORS = true, true
	app.API.Address = "tcp://" + n.listenAddress(name+" rest")
	app.GRPC.Enable, app.GRPC.Address = true, n.listenAddress(name+" grpc")

	settings := homefiles.Settings{Comet: comet, App: app, ChainID: spec.ID, Keyring: keyring.BackendTest, GasPrice: c.GasPrice}
	return errors.Join(settings.Write(c.Validators[i].Home, document), n.writeKeyring(c.Validators[i].Home, name))
}

func (n *localnet) writeKeyring(home, operator string) error {
	ring, err := keyring.New("missive", keyring.BackendTest, home, nil, n.app.Codec)
	if err != nil {
		return err
	}
	add := func(name, account string) error {
		return ring.ImportPrivKeyHex(name, hex.EncodeToString(n.key(account).Key), string(hd.Secp256k1Type))
	}
	for _, name := range n.topology.users() {
		if err := add(name, name); err != nil {
			return err
		}
	}
	return add(validatorKeyName, operator)
}

// validatorProcess is ready once it has caught up and all its servers answer.
func (n *localnet) validatorProcess(chainID string, i int) *process {
	v, name := n.chain(chainID).Validators[i], validatorName(chainID, i)
	args := []string{"start", "--home", v.Home, "--log_no_color"}
	if n.wiring != nil {
		args = append(args,
			"--rpc.laddr=tcp://"+n.ownAddress(name+" rpc"), "--grpc.address="+n.ownAddress(name+" grpc"),
			"--api.address=tcp://"+n.ownAddress(name+" rest"), "--p2p.laddr=tcp://"+n.ownAddress(name+" p2p"))
	}
	return &process{
		name:    name,
		args:    args,
		isChain: true,
		ready: func(ctx context.Context) error {
			// REST is the last server to start. It asks through gRPC, which has
			// no answer before the chain's first block.
			if err := probe(ctx, v.REST+"/cosmos/auth/v1beta1/params"); err != nil {
				return err
			}
			rpc, err := rpchttp.NewWithClient(v.RPC, "/websocket", probeClient)
			if err != nil {
				return err
			}
			status, err := rpc.Status(ctx)
			if err != nil {
				return err
			}
			// Proofs need a header that follows the first block.
			if status.SyncInfo.CatchingUp || status.SyncInfo.LatestBlockHeight < 2 {
				return fmt.Errorf("still catching up, at height %d", status.SyncInfo.LatestBlockHeight)
			}
			return nil
		},
	}
}
