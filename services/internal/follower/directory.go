package follower

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/services/node/store"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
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

	// writing makes changes take turns, up to writing the store. It guards applied.
	writing sync.Mutex
	applied reading

	mu      sync.RWMutex
	members []Member // in order of id; replaced, never changed
	// quorums ends with the present one. Those before it may have acknowledged
	// what this follower has not copied yet. It is replaced, never changed.
	quorums []Quorum
	changed chan struct{}

	// retention is nil for the default.
	retention atomic.Pointer[registrytypes.Retention]
}

// reading is one query of the registry. Its height is 0 if the chain did not say.
type reading struct {
	began, ended time.Time
	height       int64
}

// supersedes reports whether r ended during another, and saw a later state.
func (r reading) supersedes(other reading) bool {
	return r.ended.After(other.began) && cmp.Or(cmp.Compare(r.height, other.height), r.began.Compare(other.began)) > 0
}

// NewDirectory returns a directory that reads chain, and keeps its copy in kv.
func NewDirectory(chain Chain, kv store.KV, log *slog.Logger) *Directory {
	return &Directory{chain: chain, kv: kv, log: log, quorums: []Quorum{{}}, changed: make(chan struct{})}
}

// Load takes the copy in the store, which lets a follower start while the chain is down.
func (d *Directory) Load(ctx context.Context) error {
	var members []Member
	var quorums []Quorum
	if _, err := ReadRecord(ctx, d.kv, keyRegistry, &members); err != nil {
		return err
	}
	if _, err := ReadRecord(ctx, d.kv, keyQuorums, &quorums); err != nil {
		return err
	}
	var retention *registrytypes.Retention
	if _, err := ReadRecord(ctx, d.kv, keyRetention, &retention); err != nil {
		return err
	}
	d.retention.Store(retention)
	// A release without quorums may have written the members last.
	if present := newQuorum(members, 0); len(quorums) == 0 || !slices.Equal(quorums[len(quorums)-1].Nodes, present.Nodes) {
		quorums = append(quorums, present)
	}
	for i := range quorums {
		quorums[i].ended = time.Now()
	}
	d.set(members, quorums)
	return nil
}

// Refresh reads the registry, if the full node is fit to be asked.
func (d *Directory) Refresh(ctx context.Context) error {
	_, err := d.read(ctx, d.chain.CheckCurrent)
	return err
}

// read returns the height that it saw. It changes nothing unless check, which runs beside it and may be nil, passes.
func (d *Directory) read(ctx context.Context, check func(context.Context) error) (height int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, ChainTimeout)
	defer cancel()
	var checking errgroup.Group
	if check != nil {
		checking.Go(func() error { return check(ctx) })
	}
	var header metadata.MD
	began := time.Now()
	registry, err := broadcast.RegistryAndSettings(ctx, d.chain, grpc.Header(&header))
	if err := cmp.Or(checking.Wait(), err); err != nil {
		return 0, err
	}
	d.writing.Lock()
	defer d.writing.Unlock()
	r := reading{began, time.Now(), chain.HeightOf(header)}
	if !d.applied.supersedes(r) {
		d.applied = r
		d.apply(ctx, registry)
	}
	return r.height, nil
}

func (d *Directory) apply(ctx context.Context, registry *registrytypes.QueryNodesResponse) {
	d.setRetention(ctx, registry.Retention)
	members := make([]Member, len(registry.Nodes))
	for i, entry := range registry.Nodes {
		members[i] = Member{ID: entry.Id, PublicKey: entry.PublicKey, URL: entry.Url, Enabled: entry.Enabled}
	}
	quorums, _ := d.watchQuorums()
	present := newQuorum(members, registry.Copies)
	if last := len(quorums) - 1; !quorums[last].equal(present) {
		quorums = append(slices.Clone(quorums), present)
		quorums[last].ended = time.Now()
	} else if slices.EqualFunc(members, d.All(), Member.equal) {
		return
	}
	d.log.Info("the registry changed", "nodes", len(members), "enabled", len(present.Nodes), "copies", present.Copies)
	d.set(members, quorums)
	d.save(ctx, members, quorums)
}

func (d *Directory) save(ctx context.Context, members []Member, quorums []Quorum) {
	// Plain structs always encode.
	registry, _ := json.Marshal(members)
	rules, _ := json.Marshal(quorums)
	if err := d.kv.Write(ctx, store.Pair{Key: keyRegistry, Value: registry}, store.Pair{Key: keyQuorums, Value: rules}); err != nil {
		d.log.Warn("cannot keep a copy of the registry", "error", err)
	}
}

func (d *Directory) setRetention(ctx context.Context, next *registrytypes.Retention) {
	if former := d.retention.Swap(next); former.GetDays() == next.GetDays() && former.GetExpiredBefore() == next.GetExpiredBefore() {
		return
	}
	d.log.Info("the network's retention period was set", "days", next.DaysInForce())
	if err := WriteRecord(ctx, d.kv, keyRetention, next); err != nil {
		d.log.Warn("cannot keep a copy of the retention period", "error", err)
	}
}

// Retention returns how long the network keeps an envelope.
func (d *Directory) Retention() time.Duration { return d.retention.Load().Period() }

func (d *Directory) set(members []Member, quorums []Quorum) {
	d.mu.Lock()
	defer d.mu.Unlock()
	close(d.changed)
	d.members, d.quorums, d.changed = members, quorums, make(chan struct{})
}

// Quorum returns who acknowledges at present.
func (d *Directory) Quorum() Quorum {
	quorums, _ := d.watchQuorums()
	return quorums[len(quorums)-1]
}

func (d *Directory) watchQuorums() ([]Quorum, <-chan struct{}) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.quorums, d.changed
}

// hasEnded reports whether a former quorum ended before a time.
func (d *Directory) hasEnded(before time.Time) bool {
	quorums, _ := d.watchQuorums()
	return len(quorums) > 1 && quorums[0].ended.Before(before)
}

// forget drops those quorums, once all that they acknowledged is held here.
func (d *Directory) forget(ctx context.Context, before time.Time) {
	if !d.hasEnded(before) {
		return
	}
	d.writing.Lock()
	defer d.writing.Unlock()
	for d.hasEnded(before) {
		d.mu.Lock()
		d.quorums = d.quorums[1:]
		d.mu.Unlock()
	}
	quorums, _ := d.watchQuorums()
	d.save(ctx, d.All(), quorums)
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
