package gateway

import (
	"context"
	"crypto/sha256"
	"log/slog"
	"strconv"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

const (
	spentPrefix = "gateway/spent/"
	// maxSubjects bounds the memory. Beyond it, a gateway without a store forgets the one heard from least recently.
	maxSubjects = 200_000
	// budgetSync is how often spending is saved, and that of the store's other servers is read.
	budgetSync = 3 * time.Second
	day        = 24 * time.Hour
	prunePage  = 1000
)

// budgets counts what each subject has cost today, in coins.
type budgets struct {
	// store is nil on a gateway that has none, which forgets at a restart.
	store store.Indexed

	mu sync.Mutex
	// All three go by a record's key. Reserved is what publishes under way are expected to cost.
	spent             *simplelru.LRU[string, spending]
	unsaved, reserved map[string]float64
}

type spending struct {
	coins float64
	read  time.Time
}

func newBudgets() *budgets {
	spent, _ := simplelru.NewLRU[string, spending](maxSubjects, nil) // It refuses only a size below 1.
	return &budgets{spent: spent, unsaved: map[string]float64{}, reserved: map[string]float64{}}
}

func dayPrefix(at time.Time) string { return spentPrefix + at.UTC().Format(time.DateOnly) + "/" }

// spentKey names no subject, so the store holds nothing about the company's users.
func spentKey(c caller, at time.Time) string {
	hash := sha256.Sum256([]byte(c.key()))
	return dayPrefix(at) + string(hash[:16])
}

// reserve refuses a publish that would take its caller past the budget. Call release once it has been charged.
func (b *budgets) reserve(ctx context.Context, c caller, estimate float64) (release func(), err error) {
	if c.budget == 0 {
		return func() {}, nil
	}
	now := time.Now()
	key := spentKey(c, now)
	if err := b.catchUp(ctx, key, now); err != nil {
		return nil, status.Error(codes.Unavailable, "the gateway cannot read what you have spent today; it is safe to send again")
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	switch used, _ := b.spent.Get(key); {
	case estimate > c.budget:
		return nil, status.Errorf(codes.ResourceExhausted, "this publish would cost about %.0f, which is more than a whole daily budget of %.0f", estimate, c.budget)
	case used.coins+estimate > c.budget:
		return nil, status.Errorf(codes.ResourceExhausted, "the daily budget of %.0f is used up until %s", c.budget, now.UTC().Truncate(day).Add(day).Format(time.RFC3339))
	case used.coins+b.reserved[key]+estimate > c.budget:
		return nil, status.Error(codes.ResourceExhausted, "publishes that are under way may use up the daily budget; send this one after them")
	}
	b.reserved[key] += estimate
	return func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		if b.reserved[key] -= estimate; b.reserved[key] < 1e-6 {
			delete(b.reserved, key)
		}
	}, nil
}

// catchUp adds what the store knows to what is counted here.
func (b *budgets) catchUp(ctx context.Context, key string, now time.Time) error {
	b.mu.Lock()
	used, _ := b.spent.Get(key)
	b.mu.Unlock()
	if b.store == nil || now.Sub(used.read) < budgetSync {
		return nil
	}
	var saved float64
	if _, err := follower.ReadRecord(ctx, b.store, []byte(key), &saved); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	used, _ = b.spent.Get(key)
	b.spent.Add(key, spending{max(used.coins, saved+b.unsaved[key]), now})
	return nil
}

func (b *budgets) charge(c caller, coins float64) {
	if c.budget == 0 {
		return
	}
	key := spentKey(c, time.Now())
	b.mu.Lock()
	defer b.mu.Unlock()
	used, _ := b.spent.Get(key)
	b.spent.Add(key, spending{used.coins + coins, used.read})
	if b.store != nil {
		b.unsaved[key] += coins
	}
}

// run keeps the store up to date until ctx ends, and then brings it level.
func (b *budgets) run(ctx context.Context, log *slog.Logger) {
	var pruned time.Time
	for last, failing := false, false; !last; {
		last = task.Rest(ctx, budgetSync) != nil
		saving, cancel := context.WithTimeout(context.WithoutCancel(ctx), budgetSync)
		err := b.save(saving)
		if err == nil && !last && time.Since(pruned) > time.Hour {
			var more bool
			if more, err = b.prune(saving); err == nil && !more {
				pruned = time.Now()
			}
		}
		if cancel(); err != nil && !failing {
			log.Warn("cannot save what each subject has spent", "error", err)
		}
		failing = err != nil
	}
}

func (b *budgets) save(ctx context.Context) error {
	b.mu.Lock()
	saving := b.unsaved
	b.unsaved = map[string]float64{}
	b.mu.Unlock()
	if len(saving) == 0 {
		return nil
	}
	err := b.store.Update(ctx, spentPrefix, func(records store.Records) (rows []store.Pair, _ error) {
		for key, more := range saving {
			var saved float64
			if _, err := follower.ReadRecord(ctx, records, []byte(key), &saved); err != nil {
				return nil, err
			}
			rows = append(rows, store.Pair{Key: []byte(key), Value: strconv.AppendFloat(nil, saved+more, 'f', -1, 64)})
		}
		return rows, nil
	})
	if err != nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		for key, more := range saving {
			b.unsaved[key] += more
		}
	}
	return err
}

// prune removes some records from before yesterday, which a server with a slow clock may still count in.
func (b *budgets) prune(ctx context.Context) (more bool, err error) {
	old, err := b.store.Scan(ctx, []byte(spentPrefix), []byte(dayPrefix(time.Now().Add(-day))), prunePage)
	if err != nil || len(old) == 0 {
		return false, err
	}
	for i := range old {
		old[i].Value = nil
	}
	return len(old) == prunePage, b.store.Write(ctx, old...)
}
