package chaindb

import (
	"container/list"
	"fmt"
	"reflect"
	"sync"
	"unsafe"

	iavlstore "cosmossdk.io/store/iavl"
	storetypes "cosmossdk.io/store/types"
	"github.com/cosmos/iavl"
	"github.com/cosmos/iavl/cache"
	"github.com/cosmos/iavl/fastnode"
)

// What an entry takes beyond its key and value: the node, its hash and links, and its place in a map and a list.
const (
	nodeOverhead  = 440
	indexOverhead = 240
)

// Cache holds the nodes and the index entries of all a multistore's trees, up to a number of
// bytes. IAVL's own two caches for each tree count entries, and one entry can have a megabyte.
//
// It stands in for the SDK's cache between blocks, which counts entries too, and is shown each tree as it loads.
type Cache struct {
	mu           sync.Mutex
	limit, bytes int
	// order has a *cached for each entry, the last used first.
	order list.List
}

var _ storetypes.MultiStorePersistentCache = (*Cache)(nil)

// NewCache returns a cache that keeps at most limit bytes.
func NewCache(limit int) *Cache { return &Cache{limit: limit} }

// GetStoreCache replaces the caches of a tree that has just been loaded. IAVL has no option
// for that, and go.mod allows no fork, so this sets two private fields. It panics in an IAVL without them.
func (c *Cache) GetStoreCache(_ storetypes.StoreKey, store storetypes.CommitKVStore) storetypes.CommitKVStore {
	tree := reflect.ValueOf(store.(*iavlstore.Store)).Elem().FieldByName("tree").Elem().Elem()
	nodes := tree.FieldByName("ndb").Elem()
	for _, name := range []string{"nodeCache", "fastNodeCache"} {
		field := nodes.FieldByName(name)
		own := &treeCache{shared: c, entries: map[string]*list.Element{}}
		reflect.NewAt(field.Type(), unsafe.Pointer(field.UnsafeAddr())).Elem().Set(reflect.ValueOf(own))
	}
	return store
}

// Unwrap says that no store is wrapped.
func (*Cache) Unwrap(storetypes.StoreKey) storetypes.CommitKVStore { return nil }

// Reset does nothing: the entries of a tree that is no longer used make way for others.
func (*Cache) Reset() {}

type cached struct {
	node  cache.Node
	key   string
	bytes int
	owner *treeCache
}

func (c *Cache) remove(element *list.Element) cache.Node {
	if element == nil {
		return nil
	}
	entry := c.order.Remove(element).(*cached)
	delete(entry.owner.entries, entry.key)
	c.bytes -= entry.bytes
	return entry.node
}

// treeCache is one of a tree's two caches.
type treeCache struct {
	shared  *Cache
	entries map[string]*list.Element
}

// Add returns the node that it replaces, if any.
func (t *treeCache) Add(node cache.Node) cache.Node {
	c, entry := t.shared, &cached{node: node, key: string(node.GetKey()), bytes: sizeOf(node), owner: t}
	c.mu.Lock()
	defer c.mu.Unlock()
	replaced := c.remove(t.entries[entry.key])
	t.entries[entry.key], c.bytes = c.order.PushFront(entry), c.bytes+entry.bytes
	for c.bytes > c.limit {
		c.remove(c.order.Back())
	}
	return replaced
}

func (t *treeCache) Get(key []byte) cache.Node {
	t.shared.mu.Lock()
	defer t.shared.mu.Unlock()
	element := t.entries[string(key)]
	if element == nil {
		return nil
	}
	t.shared.order.MoveToFront(element)
	return element.Value.(*cached).node
}

func (t *treeCache) Has(key []byte) bool { return t.Get(key) != nil }

func (t *treeCache) Remove(key []byte) cache.Node {
	t.shared.mu.Lock()
	defer t.shared.mu.Unlock()
	return t.shared.remove(t.entries[string(key)])
}

func (t *treeCache) Len() int {
	t.shared.mu.Lock()
	defer t.shared.mu.Unlock()
	return len(t.entries)
}

var nodeKeyField, nodeValueField = nodeField("key"), nodeField("value")

func nodeField(name string) int {
	field, ok := reflect.TypeFor[iavl.Node]().FieldByName(name)
	if !ok {
		panic(fmt.Sprintf("IAVL's node has no field %q", name))
	}
	return field.Index[0]
}

func sizeOf(node cache.Node) int {
	if indexed, ok := node.(*fastnode.Node); ok {
		return indexOverhead + 2*len(indexed.GetKey()) + len(indexed.GetValue())
	}
	fields := reflect.ValueOf(node).Elem()
	return nodeOverhead + fields.Field(nodeKeyField).Len() + fields.Field(nodeValueField).Len()
}
