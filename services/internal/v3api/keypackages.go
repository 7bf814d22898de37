package v3api

import (
	"context"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/mls"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/mlsapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/readapi"
	"github.com/missive-zone/missive/services/internal/rpcserver"
)

// UploadKeyPackage sends it to the topic of the installation that signed it.
func (a *api) UploadKeyPackage(ctx context.Context, request *mlsapi.UploadKeyPackageRequest) (*mlsapi.UploadKeyPackageResponse, error) {
	var e *envelopes.ClientEnvelope
	serialized := request.GetKeyPackage().GetKeyPackageTlsSerialized()
	err := rpcserver.WorkOn(ctx, len(serialized), func() error {
		p, err := mls.VerifyKeyPackage(serialized)
		if err != nil {
			return readapi.Invalid("the key package: %v", err)
		}
		e = addressed(topic.New(topic.KeyPackage, p.InstallationKey))
		return nil
	})
	if err != nil {
		return nil, err
	}
	e.Payload = &envelopes.ClientEnvelope_UploadKeyPackage{UploadKeyPackage: request}
	return &mlsapi.UploadKeyPackageResponse{}, a.cfg.Publish(ctx, e)
}

// FetchKeyPackages answers by position. One that is missing is empty, and one past
// its lifetime is served: either way the SDK leaves out that installation alone.
func (a *api) FetchKeyPackages(ctx context.Context, request *mlsapi.FetchKeyPackagesRequest) (*mlsapi.FetchKeyPackagesResponse, error) {
	keys := request.GetInstallationKeys()
	if err := checkCount("installation keys", len(keys), 0, readapi.MaxSelectors); err != nil {
		return nil, err
	}
	response := &mlsapi.FetchKeyPackagesResponse{}
	return response, a.read(ctx, func(r follower.Reader) error {
		var size answerSize
		for _, key := range keys {
			result := &mlsapi.FetchKeyPackagesResponse_KeyPackage{}
			response.KeyPackages = append(response.KeyPackages, result)
			t, err := topic.Parse(topic.New(topic.KeyPackage, key))
			if err != nil {
				continue
			}
			newest, err := r.Newest(ctx, t)
			if err != nil {
				return err
			}
			for _, e := range newest {
				o, err := envelope.ParseOriginator(e.Bytes)
				if err != nil {
					return err
				}
				result.KeyPackageTlsSerialized = o.Payer.Client.Payload
				if err := size.grow(ctx, len(e.Bytes)); err != nil {
					return err
				}
			}
			if err := r.Yield(ctx); err != nil {
				return err
			}
		}
		return nil
	})
}

// read is for what needs no timeline.
func (a *api) read(ctx context.Context, fn func(follower.Reader) error) error {
	if err := a.cfg.Readable(); err != nil {
		return err
	}
	return a.cfg.Follower.ForClients.Read(ctx, fn)
}
