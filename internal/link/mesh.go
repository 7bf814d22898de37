package link

import (
	"maps"
	"sync"
)

// Mesh has a link of its own between any two names. It is safe for concurrent use.
type Mesh struct {
	mu    sync.Mutex
	shape func(a, b string) Shape
	links map[[2]string]*Link
}

// NewMesh returns a mesh in which shape describes the link between a and b.
// It is given the two in sorted order.
func NewMesh(shape func(a, b string) Shape) *Mesh {
	return &Mesh{shape: shape, links: map[[2]string]*Link{}}
}

// Between returns the link for connections that caller opens to server.
func (m *Mesh) Between(caller, server string) *Link {
	if caller > server {
		return m.Between(server, caller).Reverse()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	pair := [2]string{caller, server}
	if m.links[pair] == nil {
		m.links[pair] = New(m.shape(caller, server))
	}
	return m.links[pair]
}

// Set changes the shape of every link.
func (m *Mesh) Set(shape func(a, b string) Shape) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.shape = shape
	for pair, l := range m.links {
		l.Set(shape(pair[0], pair[1]))
	}
}

// Links returns those that have been asked for, by their names in sorted order,
// and as dialled from the first.
func (m *Mesh) Links() map[[2]string]*Link {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.links)
}
