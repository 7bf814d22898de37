package gateway

import (
	"context"
	"time"

	"github.com/missive-zone/missive/services/internal/history"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/service"
)

// History bounds the archives by which new installations get their messages.
type History history.Limits

// serveHistory adds the routes of history sync, and expires archives until stop is called.
func (g *gateway) serveHistory(ctx context.Context, server *rpcserver.Server, rt *service.Runtime) (stop func()) {
	if g.mirror == nil {
		history.Refuse(server, "it needs a store and public_url")
		return func() {}
	}
	archives := history.New(history.Config{
		Limits: history.Limits(g.cfg.History), Store: g.mirror.store, Ask: g.mirror.ForClients.AskStore, Admit: func(ctx context.Context) error {
			_, err := g.access.Load().identify(ctx)
			return err
		},
		Unlimited: g.cfg.Limits.Unlimited, Now: time.Now, Log: rt.Log, Metrics: rt.Metrics,
	})
	archives.Register(server)
	return task.Spawn(ctx, archives.Sweep)
}
