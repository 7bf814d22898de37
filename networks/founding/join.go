package founding

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/networks/internal/genesis"
	"github.com/missive-zone/missive/networks/internal/homefiles"
	"github.com/missive-zone/missive/pkg/textfile"
)

const (
	maxEntryBytes   = 1 << 20
	maxGenesisBytes = 2 << 30
	fetchTimeout    = 30 * time.Minute
)

// The ways in which a node that joins can catch up.
const (
	// SyncAuto takes a snapshot, unless the chain is too young to be sure to have one.
	SyncAuto     = "auto"
	SyncSnapshot = "snapshot"
	SyncBlocks   = "blocks"
)

// JoinOptions are the choices of a node that joins.
type JoinOptions struct {
	Moniker string
	// ExternalAddress is the host and port at which peers can reach the node. Without it the node only dials out.
	ExternalAddress string
	// RPC replaces the servers that chain.json lists.
	RPC  []string
	Sync string
	// TrustHeight and TrustHash name a header from another source. Otherwise all the servers must agree on one.
	TrustHeight int64
	TrustHash   string
}

// Join makes a home for the chain that a chain.json describes, which is a file or a URL.
// A home in which that chain has started is left as it is.
func Join(ctx context.Context, app App, source, dir string, opts JoinOptions, out io.Writer) error {
	if err := opts.check(); err != nil {
		return err
	}
	entry, location, err := readEntry(ctx, source, opts.RPC)
	if err != nil {
		return err
	}
	if isHome(dir) {
		switch id, err := chainIDIn(filepath.Join(dir, "config", "genesis.json")); {
		case err != nil:
			return err
		case id != entry.ChainID:
			return fmt.Errorf("%s is a home of %s, not of %s; name another with --home", dir, id, entry.ChainID)
		case !exists(filepath.Join(dir, "config", entryCopy)):
			_, err := fmt.Fprintf(out, "%s is a home of %s already, and stays as it is.\n", dir, id)
			return err
		case hasData(dir):
			_, err := fmt.Fprintf(out, "%s is a home of %s already, and stays as it is. To catch up in another way, first run `%s`.\n",
				dir, id, networks.CommandLine("comet", "reset-state", "--home", dir))
			return err
		}
		return rejoin(ctx, app, entry, dir, opts, out)
	} else if exists(filepath.Join(dir, "config", "config.toml")) && !exists(filepath.Join(dir, "config", entryCopy)) {
		return fmt.Errorf("%s has a node's settings, which joining would replace; name another with --home", dir)
	}
	document, err := fetchGenesis(ctx, location, entry, out)
	if err != nil {
		return err
	}

	h := newHome(app, entry.ChainID, opts.Moniker)
	h.Keyring = cmp.Or(homefiles.KeyringOf(dir), h.Keyring) // The folder may hold its owner's keys.
	h.setPeers(entry.Peers.Persistent, entry.Peers.Seeds)
	for _, token := range entry.Fees.Tokens[:min(len(entry.Fees.Tokens), 1)] {
		h.GasPrice, h.App.MinGasPrices = genesis.GasPrice(cmp.Or(token.Average, token.Minimum), token.Denom), genesis.GasPrice(token.Minimum, token.Denom)
	}
	h.acceptPeers(opts.ExternalAddress)
	if err := h.chooseSync(ctx, entry, opts, out); err != nil {
		return err
	}
	if _, err := validatorKeys(dir); err != nil {
		return err
	}
	if err := writeJSON(filepath.Join(dir, "config", entryCopy), entry); err != nil {
		return err
	}
	return h.Write(dir, document)
}

// rejoin chooses again how a joined home without data catches up. It keeps all other settings, and the keys.
func rejoin(ctx context.Context, app App, entry registryEntry, dir string, opts JoinOptions, out io.Writer) error {
	h := newHome(app, entry.ChainID, opts.Moniker)
	if err := h.ReadComet(dir); err != nil {
		return err
	}
	h.Comet.StateSync.Enable, h.Comet.StateSync.RPCServers = false, nil
	h.acceptPeers(opts.ExternalAddress)
	if err := h.chooseSync(ctx, entry, opts, out); err != nil {
		return err
	}
	return h.WriteComet(dir)
}

// acceptPeers opens the node to peers at an address, unless that is empty.
func (h home) acceptPeers(address string) {
	if _, port, err := net.SplitHostPort(address); err == nil {
		h.Comet.P2P.ExternalAddress, h.Comet.P2P.ListenAddress = address, "tcp://0.0.0.0:"+port
	}
}

// entryCopy is in the config folder of a home that Join has made.
const entryCopy = "chain.json"

func (o JoinOptions) check() error {
	switch {
	case o.Sync != SyncAuto && o.Sync != SyncSnapshot && o.Sync != SyncBlocks:
		return fmt.Errorf("--sync is %q, and must be %s, %s or %s", o.Sync, SyncAuto, SyncSnapshot, SyncBlocks)
	case (o.TrustHeight != 0) != (o.TrustHash != "") || o.TrustHeight < 0:
		return errors.New("--trust-height and --trust-hash name a header together")
	case o.TrustHash != "" && o.Sync == SyncBlocks:
		return errors.New("--sync blocks trusts the genesis alone, and has no use for --trust-hash")
	case o.ExternalAddress != "":
		if err := checkHostPort(o.ExternalAddress); err != nil {
			return fmt.Errorf("--external-address: %w", err)
		}
	}
	return checkName("--moniker", o.Moniker)
}

func checkHostPort(address string) error {
	host, port, err := net.SplitHostPort(address)
	if number, bad := strconv.ParseUint(port, 10, 16); err != nil || bad != nil || number == 0 {
		return fmt.Errorf("%.300q is not a host and a port", address)
	}
	return checkHost(host)
}

// readEntry returns a chain.json, of which all that goes into a home has been checked, and where it was.
func readEntry(ctx context.Context, source string, rpc []string) (e registryEntry, location *url.URL, err error) {
	if location, err = url.Parse(source); err != nil || location.Scheme != "http" && location.Scheme != "https" {
		path, err := filepath.Abs(source)
		if err != nil {
			return e, nil, err
		}
		location = &url.URL{Scheme: "file", Path: path}
	}
	text, err := fetch(ctx, location, maxEntryBytes)
	if err == nil {
		text, err = textfile.Decode(text)
	}
	if err != nil {
		return e, nil, err
	}
	if err = json.Unmarshal(text, &e); err == nil {
		if len(rpc) > 0 {
			e.APIs.RPC = endpoints(rpc)
		}
		err = e.check()
	}
	if err != nil {
		return e, nil, fmt.Errorf("%s is no chain.json that can be joined: %w", location.Redacted(), err)
	}
	return e, location, nil
}

func (e registryEntry) check() error {
	switch {
	case e.ChainID == "" || e.Codebase.Genesis.URL == "":
		return errors.New("it needs chain_id and codebase.genesis.genesis_url")
	case len(e.ChainID) > cmttypes.MaxChainIDLen || !isPrintable(e.ChainID):
		return fmt.Errorf("%.60q is not a chain's id", e.ChainID)
	case e.Bech32Prefix != chain.AddressPrefix:
		return fmt.Errorf("its addresses start with %.40q, and Missive's with %s", e.Bech32Prefix, chain.AddressPrefix)
	case len(e.Peers.Persistent)+len(e.Peers.Seeds) == 0:
		return errors.New("it lists no peer")
	}
	var faults []error
	for _, p := range slices.Concat(e.Peers.Persistent, e.Peers.Seeds) {
		faults = append(faults, checkNodeID(p.ID), checkHostPort(p.Address))
	}
	for _, server := range e.APIs.RPC {
		faults = append(faults, checkPublicURL(server.Address))
	}
	for _, token := range e.Fees.Tokens {
		if sdk.ValidateDenom(token.Denom) != nil || min(token.Minimum, token.Average) < 0 || max(token.Minimum, token.Average) > 1e12 {
			faults = append(faults, fmt.Errorf("the gas price in %.60q is not valid", token.Denom))
		}
	}
	return cmp.Or(faults...)
}

func fetchGenesis(ctx context.Context, entryAt *url.URL, e registryEntry, out io.Writer) ([]byte, error) {
	location, err := entryAt.Parse(e.Codebase.Genesis.URL)
	if err != nil || location.Scheme == "file" && entryAt.Scheme != "file" {
		return nil, fmt.Errorf("genesis_url %.300q is not an http or https URL", e.Codebase.Genesis.URL)
	}
	digest, pinned := strings.CutPrefix(location.Fragment, digestPrefix)
	// The launch folder may have come as a whole, before it was published.
	if beside := filepath.Join(filepath.Dir(entryAt.Path), "genesis.json"); entryAt.Scheme == "file" && pinned && exists(beside) {
		location = &url.URL{Scheme: "file", Path: beside}
	}
	document, err := fetch(ctx, location, maxGenesisBytes)
	if err != nil {
		return nil, fmt.Errorf("the genesis: %w", err)
	}
	if pinned && !strings.EqualFold(sum(document), digest) {
		return nil, fmt.Errorf("%s is not the genesis whose hash chain.json gives", location.Redacted())
	}
	if id, err := genutiltypes.ParseChainIDFromGenesis(bytes.NewReader(document)); err != nil || id != e.ChainID {
		return nil, fmt.Errorf("%s is not a genesis of %.60q", location.Redacted(), e.ChainID)
	}
	if !pinned {
		fmt.Fprintf(out, "chain.json gives no hash of the genesis. Compare its SHA-256 with a second source: %s\n", sum(document))
	}
	return document, nil
}

func chainIDIn(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	return genutiltypes.ParseChainIDFromGenesis(file)
}

func fetch(ctx context.Context, location *url.URL, limit int64) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	body, err := open(ctx, location)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	data, err := io.ReadAll(io.LimitReader(body, limit+1))
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%s has more than %d MiB", location.Redacted(), limit>>20)
	}
	return data, err
}

func open(ctx context.Context, location *url.URL) (io.ReadCloser, error) {
	if location.Scheme == "file" {
		return os.Open(location.Path)
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, location.String(), nil)
	if err != nil {
		return nil, err
	}
	client := http.Client{Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSHandshakeTimeout: unreachableFor / 2, ResponseHeaderTimeout: unreachableFor / 2}}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		response.Body.Close()
		return nil, fmt.Errorf("%s answered %s", location.Redacted(), response.Status)
	}
	return response.Body, nil
}
