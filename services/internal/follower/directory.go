package follower

import (
	"bytes"
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/services/node/store"
)

// Member is a node's entry in the registry.
type Member struct {
	ID        uint32 `json:"id"`
	PublicKey []byte `json:"public_key"`
	URL       string `json:"url"`
	Enabled   bool   `json:"enabled"`
}

func (m Member) equal(other Member) bool {
	return m.ID == other.ID && m.URL == other.URL && m.Enabled == other.Enabled && bytes.Equal(m.PublicKey, other.PublicKey)
}

// Find looks among members that are in order of id.
func Find(members []Member, id uint32) (Member, bool) {
	i, found := slices.BinarySearchFunc(members, id, func(m Member, id uint32) int { return cmp.Compare(m.ID, id) })
	if !found {
		return Member{}, false
	}
	return members[i], true
}

// Directory is a copy of the registry (XIP-49 §3.1.1). It starts empty.
type Directory struct {
	chain Chain
	kv    store.KV
	log   *slog.Logger

	mu      sync.RWMutex
	members []Member // in order of id; replaced, never changed
	changed chan struct{}
}

// NewDirectory returns a directory that reads chain, and keeps its copy in kv.
func NewDirectory(chain Chain, kv store.KV, log *slog.Logger) *Directory {
	return &Directory{chain: chain, kv: kv, log: log, changed: make(chan struct{})}
}

// Load takes the copy in the store, which lets a follower start while the chain is down.
func (d *Directory) Load(ctx context.Context) error {
	var members []Member
	_, err := ReadRecord(ctx, d.kv, keyRegistry, &members)
	d.set(members)
	return err
}

// Refresh reads the registry, if the full node is fit to be asked.
func (d *Directory) Refresh(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, ChainTimeout)
	defer cancel()
	if err := d.chain.CheckCurrent(ctx); err != nil {
		return err
	}
	nodes, err := broadcast.Registry(ctx, d.chain)
	if err != nil {
		return err
	}
	members := make([]Member, len(nodes))
	for i, entry := range nodes {
		members[i] = Member{ID: entry.Id, PublicKey: entry.PublicKey, URL: entry.Url, Enabled: entry.Enabled}
	}
	if slices.EqualFunc(members, d.All(), Member.equal) {
		return nil
	}
	d.log.Info("the registry changed", "nodes", len(members))
	d.set(members)
	if err := WriteRecord(ctx, d.kv, keyRegistry, members); err != nil {
		d.log.Warn("cannot keep a copy of the registry", "error", err)
	}
	return nil
}

func (d *Directory) set(members []Member) {
	d.mu.Lock()
	defer d.mu.Unlock()
	close(d.changed)
	d.members, d.changed = members, make(chan struct{})
}

// All returns every member, enabled or not, in order of id.
func (d *Directory) All() []Member {
	members, _ := d.watch()
	return members
}

// watch returns the members, and a channel that closes when they change.
func (d *Directory) watch() ([]Member, <-chan struct{}) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.members, d.changed
}

// Enabled reports whether id is that of an enabled node.
func (d *Directory) Enabled(id uint32) bool {
	m, _ := Find(d.All(), id)
	return m.Enabled
}

// PublicKey returns a member's key.
func (d *Directory) PublicKey(id uint32) ([]byte, bool) {
	m, found := Find(d.All(), id)
	return m.PublicKey, found
}
