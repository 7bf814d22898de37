package keeper

// groups sorts items by a key, and keeps the order in which the keys first appear.
type groups[T any] struct {
	list  []group[T]
	index map[string]int
}

type group[T any] struct {
	key   string
	items []T
}

func (g *groups[T]) add(key string, item T) {
	i, known := g.index[key]
	if !known {
		if g.index == nil {
			g.index = map[string]int{}
		}
		i = len(g.list)
		g.index[key] = i
		g.list = append(g.list, group[T]{key: key})
	}
	g.list[i].items = append(g.list[i].items, item)
}
