package light

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/missive-zone/missive/client/chain"
)

// bookVersion is the newest format of a Book that this package reads.
const bookVersion = 1

// Book lists the chains that a user trusts, by chain id, in a form to keep on disk.
type Book map[string]Entry

// Entry is one trusted chain and the nodes to ask about it.
type Entry struct {
	Trust Trust `json:"trust"`
	// RPC is one address, or several with spaces between, in order of preference.
	RPC       string   `json:"rpc"`
	Witnesses []string `json:"witnesses,omitempty"`
	// Via is the chain that introduced this one, or empty if a person did.
	Via string `json:"via,omitempty"`
}

type bookFile struct {
	Version int                    `json:"version"`
	Chains  map[string]storedEntry `json:"chains"`
}

// storedEntry keeps the first address apart, as that is all that version 1 of missived can use.
type storedEntry struct {
	Entry
	MoreRPC []string `json:"more_rpc,omitempty"`
}

// ParseBook reads what Book.Encode wrote.
func ParseBook(data []byte) (Book, error) {
	var file bookFile
	err := json.Unmarshal(data, &file)
	switch {
	case file.Version > bookVersion:
		return nil, fmt.Errorf("it has version %d and this program reads up to %d: upgrade it", file.Version, bookVersion)
	case err != nil:
		return nil, err
	case file.Version < 1 || file.Chains == nil:
		return nil, errors.New("it is not a light client's trust file")
	}
	book := Book{}
	for _, id := range slices.Sorted(maps.Keys(file.Chains)) {
		stored := file.Chains[id]
		if stored.Trust.ChainID != id || stored.Trust.Height <= 0 {
			return nil, fmt.Errorf("its entry for %q holds no header of that chain", id)
		}
		stored.RPC = strings.Join(append([]string{stored.RPC}, stored.MoreRPC...), " ")
		book[id] = stored.Entry
	}
	return book, nil
}

// Encode returns the book as versioned JSON.
func (b Book) Encode() ([]byte, error) {
	file := bookFile{Version: bookVersion, Chains: map[string]storedEntry{}}
	for id, entry := range b {
		stored := storedEntry{Entry: entry}
		if addresses := strings.Fields(entry.RPC); len(addresses) > 0 {
			stored.RPC, stored.MoreRPC = addresses[0], addresses[1:]
		}
		file.Chains[id] = stored
	}
	data, err := json.MarshalIndent(file, "", "  ")
	return append(data, '\n'), err
}

// ChainIDs returns the trusted chains in order.
func (b Book) ChainIDs() []string { return slices.Sorted(maps.Keys(b)) }

// Open returns a client for a chain of the book, and the function that closes its connections.
func (b Book) Open(chainID string, opts Options) (*Client, func(), error) {
	entry, ok := b[chainID]
	if !ok {
		return nil, nil, fmt.Errorf("chain %q is not trusted yet (trusted: %s)", chainID, strings.Join(b.ChainIDs(), ", "))
	}
	var nodes []*chain.Client
	closeAll := func() {
		for _, node := range nodes {
			node.Close()
		}
	}
	for _, rpc := range append([]string{entry.RPC}, entry.Witnesses...) {
		node, err := chain.New(chain.Config{ChainID: chainID, RPC: rpc})
		if err != nil {
			closeAll()
			return nil, nil, err
		}
		nodes = append(nodes, node)
	}
	opts.Witnesses = slices.Concat(opts.Witnesses, nodes[1:])
	client, err := New(nodes[0], entry.Trust, opts)
	if err != nil {
		closeAll()
		return nil, nil, err
	}
	return client, closeAll, nil
}
