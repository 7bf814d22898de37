package fair

import "container/heap"

// place is an item's key in a queue: the lowest rank comes first, and then the lowest order.
type place struct {
	rank  int64
	order uint64
	// position counts from 1, and is 0 outside the queue.
	position int
}

func (p *place) at() *place { return p }

// queue implements heap.Interface.
type queue[T interface{ at() *place }] []T

func (q *queue[T]) Len() int { return len(*q) }

func (q *queue[T]) Less(i, j int) bool {
	a, b := (*q)[i].at(), (*q)[j].at()
	return a.rank < b.rank || a.rank == b.rank && a.order < b.order
}

func (q *queue[T]) Swap(i, j int) {
	items := *q
	items[i], items[j] = items[j], items[i]
	items[i].at().position, items[j].at().position = i+1, j+1
}

func (q *queue[T]) Push(item any) {
	*q = append(*q, item.(T))
	item.(T).at().position = len(*q)
}

func (q *queue[T]) Pop() any {
	items, last := *q, len(*q)-1
	item := items[last]
	clear(items[last:])
	*q, item.at().position = items[:last], 0
	return item
}

// remove does nothing to an item that is not in the queue.
func (q *queue[T]) remove(item T) {
	if position := item.at().position; position > 0 {
		heap.Remove(q, position-1)
	}
}
